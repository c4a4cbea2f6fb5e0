sources += files(
  'acl.c',
  'acl_report.c',
  'builtin.c',
  'compile.c',
  'grant.c',
  'names.c',
  'path_manager.c',
  'store.c',
  'template.c',
)

subdir('cel')

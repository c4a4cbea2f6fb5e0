sources += files(
  'acl.c',
  'acl_explain.c',
  'acl_index.c',
  'acl_report.c',
  'builtin.c',
  'compile.c',
  'grant.c',
  'index.c',
  'key_filter.c',
  'lookup.c',
  'names.c',
  'path_manager.c',
  'store.c',
  'template.c',
)

subdir('cel')

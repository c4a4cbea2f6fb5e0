sources += files(
  'backends.c',
  'mounts.c',
  'namespaces.c',
  'sys/backend.c',
)

sources += files(
  'cubbyhole/cubbyhole.c',
  'kv/data.c',
  'kv/deletion.c',
  'kv/metadata.c',
  'kv/secret.c',
  'kv/settings.c',
  'kv/v1.c',
  'kv/v2.c',
  'tools.c',
)

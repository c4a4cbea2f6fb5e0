subdir('format')

sources += files(
  'kinds/database.c',
  'kinds/external_keys.c',
  'kinds/kv.c',
  'kinds/plain_records.c',
  'kinds/policies.c',
  'kinds/server_settings.c',
  'kinds/transit.c',
  'kinds/workflows.c',
  'source/files.c',
  'source/row_spool.c',
  'source/snapshot.c',
  'source/version.c',
)

sources += files(
  'commit.c',
  'commit_log.c',
  'engine.c',
  'lmdb.c',
  'memory.c',
  'skiplist.c',
  'store.c',
  'transaction.c',
)

sources += files(
  'sys/backend.c',
)

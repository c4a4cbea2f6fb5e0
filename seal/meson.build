sources += files(
  'barrier.c',
  'keyring.c',
  'quorum.c',
  'root_key.c',
  'seal.c',
  'shamir.c',
  'slots.c',
  'static.c',
)

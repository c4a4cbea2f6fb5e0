sources += files(
  'barrier.c',
  'barrier_cipher.c',
  'keyring.c',
  'quorum.c',
  'root_key.c',
  'seal.c',
  'shamir.c',
  'slots.c',
  'static.c',
)

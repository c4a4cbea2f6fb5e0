# These programs have calls diverted to failing/. The linker diverts a call only where it crosses from one file to
# another.
allocations = [
  'aligned_alloc',
  'arena_alloc',
  'arena_alloc_raw',
  'arena_defer',
  'arena_grow',
  'calloc',
  'malloc',
  'sodium_malloc',
]
world = [
  'clock_monotonic',
  'clock_now',
  'clock_wait_until',
  'key_source_load',
  'memory_engine_open',
  'RAND_bytes_ex',
  'random_uuid',
  'ticker_start',
  'ticker_stop',
  'ticker_wake',
]
libraries = [
  'mdb_cursor_get',
  'mdb_cursor_open',
  'mdb_del',
  'mdb_get',
  'mdb_put',
  'mdb_txn_begin',
  'mdb_txn_commit',
  'PQconsumeInput',
  'PQsendQueryPrepared',
]

# The server without its listeners, on a disk in memory.
executable(
  'failing-calls',
  files('failing/disk.c', 'failing/fault.c', 'failing/main.c', 'failing/step.c', 'failing/world.c'),
  dependencies: coffer,
  link_args: '-Wl,--wrap=' + ',--wrap='.join(allocations + world),
  override_options: ['b_lto=false'],
  build_by_default: false,
)

# The whole server.
executable(
  'failing-server',
  files('../../cli/main.c', 'failing/fault.c', 'failing/server.c'),
  dependencies: coffer,
  link_args: '-Wl,--wrap=' + ',--wrap='.join(allocations + libraries),
  override_options: ['b_lto=false'],
  build_by_default: false,
)

shared_module('full-disk', 'full_disk.c', name_prefix: '', override_options: ['b_sanitize=none'], build_by_default: false)

# The unit tests that start threads, for a build with -Db_sanitize=thread.
executable(
  'threaded-tests',
  files(
    '../unit/api/view_test.c',
    '../unit/base/http_client_test.c',
    '../unit/base/metrics_test.c',
    '../unit/policy/cel_program_test.c',
    'threads/runner.c',
  ),
  include_directories: include_directories('threads'),
  dependencies: coffer,
  build_by_default: false,
)

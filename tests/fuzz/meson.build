# The fuzzers, which scripts/fuzz builds with clang. Under another compiler these only tell clang-tidy how they compile.
fuzz_targets = [
  'active_record',
  'cel',
  'cluster',
  'command',
  'commit_log',
  'config',
  'connection_url',
  'export',
  'framing',
  'hcl',
  'json',
  'jwks',
  'jwt',
  'key_service',
  'policy',
  'records',
  'request',
  'rows',
  'spool',
  'template',
  'text',
  'transit_backup',
  'transit_text',
  'workflow',
  'zone',
]

# confine.c stands in for these calls in every target.
ways_out = ['open64', 'glob64', 'getaddrinfo', 'curl_easy_perform', 'PQconnectStart', 'dlopen', 'getenv']
confined = ways_out + ['clock_now', 'RAND_bytes_ex']
# Some targets have further stand-ins.
scripted = ['http_client_call', 'clock_sleep', 'clock_monotonic']
stand_ins = {
  'command': scripted + ['isatty'],
  'commit_log': ['pool_query'],
  'key_service': scripted,
  'records': ['connection_open', 'connection_query', 'connection_continue_script', 'txn_run_apart'],
  'spool': ['fsync', 'fdatasync'],
}

fuzz_shared = static_library(
  'fuzz',
  ['confine.c', 'fixture.c', 'fuzz.c', 'mutate.c', 'replies.c', 'tour.c'],
  dependencies: coffer,
  build_by_default: false,
)
foreach name : fuzz_targets
  executable(
    name,
    name + '.c',
    dependencies: coffer,
    link_with: fuzz_shared,
    link_args: ['-fsanitize=fuzzer', '-Wl,--wrap=' + ',--wrap='.join(confined + stand_ins.get(name, []))],
    build_by_default: false,
  )
endforeach

# The fuzzers, which scripts/fuzz builds with clang. Under another compiler these only tell clang-tidy how they compile.
fuzz_targets = [
  'active_record',
  'cel',
  'cluster',
  'config',
  'connection_url',
  'export',
  'hcl',
  'json',
  'jwks',
  'jwt',
  'policy',
  'records',
  'request',
  'rows',
  'template',
  'text',
  'transit_backup',
  'transit_text',
  'workflow',
]

# confine.c stands in for these calls.
ways_out = ['open64', 'getaddrinfo', 'curl_easy_perform', 'PQconnectdbParams', 'dlopen', 'getenv']
fuzz_link_arguments = ['-fsanitize=fuzzer']
foreach call : ways_out + ['clock_now', 'RAND_bytes_ex']
  fuzz_link_arguments += '-Wl,--wrap=' + call
endforeach

fuzz_shared = static_library(
  'fuzz',
  ['confine.c', 'fixture.c', 'fuzz.c', 'mutate.c', 'tour.c'],
  dependencies: coffer,
  build_by_default: false,
)
foreach name : fuzz_targets
  executable(
    name,
    name + '.c',
    dependencies: coffer,
    link_with: fuzz_shared,
    link_args: fuzz_link_arguments,
    build_by_default: false,
  )
endforeach

messages = custom_target(
  'messages',
  input: 'messages.proto',
  output: ['messages.pb-c.c', 'messages.pb-c.h'],
  command: [
    find_program('protoc-c'),
    '--proto_path=@SOURCE_ROOT@',
    '--c_out=@BUILD_ROOT@',
    '@SOURCE_ROOT@/takeover/format/messages.proto',
  ],
)
generated_headers = [messages[1]]

sources += messages
sources += files(
  'barrier.c',
  'compression.c',
  'go_json.c',
  'protobuf.c',
  'seal_blob.c',
  'unseal.c',
)

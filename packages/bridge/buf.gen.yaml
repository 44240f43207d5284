# Paths are relative to the repository's root, where `npm run generate:grpc` runs.
version: v2
clean: true
inputs:
  - directory: packages/bridge/proto
plugins:
  - local: protoc-gen-es
    out: packages/bridge/src/gen
    opt: [target=ts, import_extension=ts, erasable_syntax=true]

# Paths are relative to the repository's root, where `npm run generate:proto` runs.
version: v2
clean: true
inputs:
  - directory: packages/protocol/proto
plugins:
  - local: protoc-gen-es
    out: packages/protocol/src/gen
    opt: [target=ts, import_extension=ts, erasable_syntax=true]

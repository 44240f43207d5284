import { createRegistry, type DescFile, type DescService, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { Code, type ServiceImpl } from "@connectrpc/connect";
import type { ServerReflection, ServerReflectionRequest, ServerReflectionResponseSchema } from "./gen/reflection_pb.ts";

type Answer = MessageInitShape<typeof ServerReflectionResponseSchema>["messageResponse"];

/** gRPC reflection over the descriptors that the generated code carries. */
export function reflectionService(services: DescService[]): ServiceImpl<typeof ServerReflection> {
  const files = withImports(services.map((service) => service.file));
  const registry = createRegistry(...files);

  function answer({ messageRequest: request }: ServerReflectionRequest): Answer {
    switch (request.case) {
      case "listServices":
        return { case: "listServicesResponse", value: { service: services.map(({ typeName: name }) => ({ name })) } };
      case "fileByFilename":
        return describe(files.find((file) => file.proto.name === request.value));
      case "fileContainingSymbol":
        return describe((registry.get(request.value) ?? parentOfMethod(request.value))?.file);
      // No schema here has extensions.
      case "fileContainingExtension":
        return describe(undefined);
      case "allExtensionNumbersOfType":
        if (!registry.getMessage(request.value)) return describe(undefined);
        return { case: "allExtensionNumbersResponse", value: { baseTypeName: request.value } };
      default:
        return failure(Code.InvalidArgument, "the request asks for nothing");
    }
  }

  function parentOfMethod(symbol: string): DescService | undefined {
    return services.find(({ typeName, methods }) => methods.some(({ name }) => symbol === `${typeName}.${name}`));
  }

  return {
    async *serverReflectionInfo(requests) {
      for await (const request of requests) {
        yield { validHost: request.host, originalRequest: request, messageResponse: answer(request) };
      }
    },
  };
}

function describe(file: DescFile | undefined): Answer {
  if (!file) return failure(Code.NotFound, "there is no such file or symbol");
  const fileDescriptorProto = withImports([file]).map(({ proto }) => toBinary(FileDescriptorProtoSchema, proto));
  return { case: "fileDescriptorResponse", value: { fileDescriptorProto } };
}

function failure(errorCode: Code, errorMessage: string): Answer {
  return { case: "errorResponse", value: { errorCode, errorMessage } };
}

/** The given files first, then all that they import, each once. */
function withImports(roots: DescFile[]): DescFile[] {
  const files = new Set(roots);
  for (const file of files) for (const imported of file.dependencies) files.add(imported);
  return [...files];
}

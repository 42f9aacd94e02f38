# Writes v1/ from the protos. PROTOC names another compiler, such as "python -m grpc_tools.protoc".
set -eu
${PROTOC:-protoc} -I ../../protos ../../protos/trimtab/v1/*.proto \
    --plugin=protoc-gen-go="$(go tool -n protoc-gen-go)" \
    --plugin=protoc-gen-go-grpc="$(go tool -n protoc-gen-go-grpc)" \
    --go_out=. --go_opt=module=trimtab --go-grpc_out=. --go-grpc_opt=module=trimtab

export { SharedEvent as Published } from "#rpc"

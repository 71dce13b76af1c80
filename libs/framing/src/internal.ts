export { type CloseNotice, writeCloseNotice } from "#rpc"

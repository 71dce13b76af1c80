// The protocol's own methods. A contract's calls and actor messages are methods too, under their own names.
// This is a module and not an object, so that a bundler can inline those that a page uses, and drop the rest.

// A client sends these.
export const hello = "rpc.hello"
export const cancel = "rpc.cancel"
export const credit = "rpc.credit"
export const discover = "rpc.discover"
export const subscribe = "rpc.subscribe"
export const unsubscribe = "rpc.unsubscribe"
export const history = "rpc.history"
export const track = "rpc.track"
export const untrack = "rpc.untrack"
export const watch = "rpc.watch"
export const unwatch = "rpc.unwatch"

// A server sends these, always as notifications.
export const item = "rpc.item"
export const event = "rpc.event"
export const gap = "rpc.gap"
export const presence = "rpc.presence"
export const patch = "rpc.patch"
export const mark = "rpc.mark"
export const revoked = "rpc.revoked"
export const beat = "rpc.beat"
export const close = "rpc.close"

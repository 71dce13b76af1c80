// The `code` of an error reply.
// This is a module and not an object, so that a bundler can inline those that a page uses, and drop the rest.

/** An error that the call declares. `message` is its tag and `data` its encoded form. */
export const Declared = 1
export const NotJson = -32700
export const InvalidRequest = -32600
export const NotFound = -32601
export const InvalidInput = -32602
export const Defect = -32603
export const Cancelled = -32800
export const NotSignedIn = -32001
export const Forbidden = -32003
export const NoSuchJob = -32004
/** The work never started. */
export const OverLimit = -32005
/** The work never started. */
export const Unavailable = -32006
/** The work started, and may or may not have taken effect. */
export const OutcomeUnknown = -32007

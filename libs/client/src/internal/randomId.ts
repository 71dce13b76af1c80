// Makes the ids by which a server recognizes a request that it has already had.

/** Returns 128 random bits as text. */
export const randomId = (): string => btoa(String.fromCharCode(...crypto.getRandomValues(new Uint8Array(16))))

// Keeps objects that live for one commit out of V8's old generation.

/**
 * Returns a copy of an object literal. Use it for one that is made for every message and is held while a store works.
 *
 * If most objects of one literal are alive at a collection, as in a burst of commits, V8 allocates all later ones in the
 * old generation ("pretenuring"). There they keep whatever they refer to alive long after their use, which makes every
 * young collection longer. V8 does not do this to copies, and the literal itself dies at once.
 */
export const shortLived = <A extends object>(literal: A): A => ({ ...literal })

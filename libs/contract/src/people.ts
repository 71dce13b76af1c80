// Groups the members of a key by user, so that someone with several tabs is listed once.
import type { Member } from "./Delivery.ts"

/** One user who is present on a key, through one connection or several. */
export interface Person<P> {
  /** The user's id, or the connection's for a member that has none. It stays the same as the user's tabs come and go. */
  readonly id: string
  /** The value of the first of `members`. */
  readonly value: P
  /** The person's connections. There is at least one. */
  readonly members: ReadonlyArray<Member<P>>
}

/** Lists each user once, in the order of `members`. A member without a `userId` counts as a person of its own. */
export const peopleOf = <P>(members: ReadonlyArray<Member<P>>): ReadonlyArray<Person<P>> => {
  const people = new Map<string | Member<P>, Person<P> & { readonly members: Array<Member<P>> }>()
  for (const member of members) {
    const { id, userId, value } = member
    const person = people.get(userId ?? member)
    if (person === undefined) people.set(userId ?? member, { id: userId ?? id, value, members: [member] })
    else person.members.push(member)
  }
  return Array.from(people.values())
}

// The id under which a broker stores a member. It is the connection's id, or the JSON text of `[connection, user]` for a
// member that shows its user's id. A broker treats ids as opaque, so every broker carries the user's id without knowing
// of it. The value could not carry it, because a node of the first release passes values on to clients unread.
import type { MemberEntry } from "#rpc"

/** Returns the id to give to the broker. */
export const encodeMemberId = (connectionId: string, userId: string | undefined): string => {
  if (userId !== undefined) return JSON.stringify([connectionId, userId])
  // A connection's id must never be read as a pair, or whoever chose it could claim to be any user.
  return connectionId.startsWith("[") ? JSON.stringify([connectionId]) : connectionId
}

/** Returns the member that the broker stores under this id, with this value. */
export const toMemberEntry = (memberId: string, json: string): MemberEntry => {
  const [id, userId] = memberId.startsWith("[") ? (JSON.parse(memberId) as [string, string?]) : [memberId]
  return { id, userId, json }
}

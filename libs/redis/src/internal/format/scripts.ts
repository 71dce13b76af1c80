// The Lua scripts that read and change a hub's data in Redis. Each is atomic. Their source is part of the stored
// format.
//
// A log or a member list has a "head": a hash with its epoch, its latest offset, and the `run_id` of the Redis process
// that wrote it. Each script takes the current run id as ARGV[1], an unused epoch as ARGV[2], and a channel as ARGV[3].
import { createHash } from "node:crypto"
import type { Dialect } from "./dialects.ts"

export interface Script {
  readonly source: string
  readonly sha: string
}

const script = (...parts: Array<string>): Script => {
  const source = parts.join("\n")
  return { source, sha: createHash("sha1").update(source).digest("hex") }
}

// Lua functions for every script. `isCurrent(found)` says whether a head's run, epoch, offset and term still hold.
// `head(count)` returns the epoch and offset in KEYS[1]. If they do not hold, it deletes the next `count` keys and starts
// a new epoch, because a restored snapshot or a promoted replica would reuse old offsets.
const HELPERS = `
local function whole(number) return string.format('%d', number) end
local function clock()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end`

const HEAD_BY_RUN = `${HELPERS}
local function isCurrent(found) return found[1] == ARGV[1] end
local function head(count)
  local found = redis.call('HMGET', KEYS[1], 'run', 'epoch', 'offset')
  if found[1] == ARGV[1] then return found[2], tonumber(found[3]) end
  redis.call('DEL', unpack(KEYS, 2, count + 1))
  redis.call('HSET', KEYS[1], 'run', ARGV[1], 'epoch', ARGV[2], 'offset', 0)
  return ARGV[2], 0
end`

// A primary can become a replica, lose writes, and be promoted again, all in one run. So a head also has a "term": the
// point in the replication stream at which the server was last promoted. The script reads that itself, because it can
// change while a connection stays open. A head from a hub on a single server has no term, and is given the current one.
const HEAD_BY_TERM = `${HELPERS}
local info = redis.call('INFO', 'replication')
local from = string.find(info, 'master_replid2:', 1, true)
local term = from and string.sub(info, from + 15, from + 30) .. string.match(info, 'second_repl_offset(%S+)', from) or ''
local function isCurrent(found) return found[1] == ARGV[1] and (found[4] or term) == term end
local function head(count)
  local found = redis.call('HMGET', KEYS[1], 'run', 'epoch', 'offset', 'term')
  if isCurrent(found) then
    if not found[4] then redis.call('HSET', KEYS[1], 'term', term) end
    return found[2], tonumber(found[3])
  end
  redis.call('DEL', unpack(KEYS, 2, count + 1))
  redis.call('HSET', KEYS[1], 'run', ARGV[1], 'epoch', ARGV[2], 'offset', 0, 'term', term, 'since', whole(clock()))
  return ARGV[2], 0
end`

export type Scripts = ReturnType<typeof makeScripts>

/** Makes the scripts for one kind of deployment. */
export const makeScripts = ({ publish, failsOver }: Pick<Dialect, "publish" | "failsOver">) => {
  const prelude = failsOver ? HEAD_BY_TERM : HEAD_BY_RUN

  /**
   * Appends an event and publishes it, unless its id was seen before. Returns its epoch and offset.
   *
   * KEYS: head, events, id. ARGV from 4: json, history size, event ttl, position ttl, now (or '' for Redis's clock),
   * sequence, id ttl.
   */
  const append = script(
    "#!lua",
    prelude,
    `local now = tonumber(ARGV[8]) or clock()
local seen = redis.call('GET', KEYS[3])
if seen then
  local sequence, expiry, epoch, offset = string.match(seen, '(%d+) (%d+) (%S+) (%d+)')
  if tonumber(expiry) >= now and tonumber(ARGV[9]) <= tonumber(sequence) then return {epoch, tonumber(offset)} end
end
local epoch = head(1)
local offset = redis.call('HINCRBY', KEYS[1], 'offset', 1)
redis.call('PEXPIRE', KEYS[1], ARGV[7])
if ARGV[5] == '0' then
  redis.call('DEL', KEYS[2])
else
  redis.call('XADD', KEYS[2], 'MAXLEN', ARGV[5], whole(offset) .. '-0', 'until', whole(now + ARGV[6]), 'json', ARGV[4])
  redis.call('PEXPIRE', KEYS[2], ARGV[6])
end
local position = epoch .. ' ' .. whole(offset)
redis.call('SET', KEYS[3], ARGV[9] .. ' ' .. whole(now + ARGV[10]) .. ' ' .. position, 'PX', ARGV[10])
redis.call('${publish}', ARGV[3], position .. ' ' .. ARGV[4])
return {epoch, offset}`
  )

  /**
   * Drops expired events and reads a range of the rest. It stops before the limit once it has about 1 MiB of events.
   *
   * KEYS: head, events. ARGV from 4: after (or '' for the newest), limit, position ttl, now (or ''), ttl of an unused
   * log.
   */
  const read = script(
    "#!lua flags=allow-oom",
    prelude,
    `local epoch, offset = head(1)
redis.call('PEXPIRE', KEYS[1], offset == 0 and ARGV[8] or ARGV[6])
local now = tonumber(ARGV[7]) or clock()
local oldest = offset + 1
while true do
  local first = redis.call('XRANGE', KEYS[2], '-', '+', 'COUNT', 1)[1]
  if not first then break end
  local number = tonumber(string.match(first[1], '%d+'))
  if tonumber(first[2][2]) >= now then oldest = number break end
  redis.call('XTRIM', KEYS[2], 'MINID', whole(number + 1))
end
local limit = tonumber(ARGV[5])
local from = math.max(oldest, ARGV[4] == '' and offset - limit + 1 or ARGV[4] + 1)
local reply = {epoch, offset, oldest, from}
local last, bytes = math.min(offset, from + limit - 1), 0
for first = from, last, 16 do
  for _, entry in ipairs(redis.call('XRANGE', KEYS[2], whole(first), whole(math.min(last, first + 15)))) do
    reply[#reply + 1] = entry[2][4]
    bytes = bytes + #entry[2][4]
  end
  if bytes >= 1048576 then break end
end
return reply`
  )

  /**
   * Renews many heads, and returns the epoch and offset of each, separated by spaces. The epoch is empty for a head that
   * is lost or unreadable. The heads are in many cluster slots, so they cannot be passed as KEYS.
   *
   * ARGV from 4: the ttl of an unused log, then pairs of a head and its ttl.
   */
  const positions = script(
    "#!lua flags=allow-oom,allow-cross-slot-keys",
    prelude,
    `local reply = {}
for index = 5, #ARGV, 2 do
  local found = redis.pcall('HMGET', ARGV[index], 'run', 'epoch', 'offset', 'term')
  if isCurrent(found) then
    redis.call('PEXPIRE', ARGV[index], found[3] == '0' and ARGV[4] or ARGV[index + 1])
    reply[#reply + 1] = found[2] .. ' ' .. found[3]
  else
    reply[#reply + 1] = ' 0'
  end
end
return table.concat(reply, ' ')`
  )

  /**
   * Ends a log's epoch if it began before an event was stored on another primary, and tells the log's watchers to check.
   *
   * KEYS: head. ARGV[4]: how many milliseconds ago that event was stored.
   */
  const endEpoch = script(
    "#!lua flags=allow-oom",
    prelude,
    `local found = redis.call('HMGET', KEYS[1], 'run', 'epoch', 'offset', 'term', 'since')
if not isCurrent(found) or clock() - (found[5] or 0) < tonumber(ARGV[4]) then return 0 end
redis.call('DEL', KEYS[1])
redis.call('${publish}', ARGV[3], '')
return 1`
  )

  // The start of every presence script. KEYS: head, values by member id, owning node by member id, lease expiry by node.
  // ARGV[4] is the calling node, and ARGV[5] the length of its lease.
  //
  // It removes the members of nodes whose lease has expired, and renews the caller's lease. `known` is 1 if that lease
  // still existed.
  //
  // Redis may evict any of the four keys. If the values or the owners are missing, the list starts again under a new
  // epoch, and each node restores its members when it finds its lease gone. If only the leases are missing, every owner
  // gets a new one, so that a dead node's members still expire.
  //
  // To detect the loss of both hashes, the head records `size`, the number of members at the offset `sizeAt`. Older
  // versions of weft do not update these, but change the list by at most one member per offset. An empty list that they
  // have changed may have been emptied by an eviction, so it starts again too, which costs nothing.
  const membersPrelude = `${prelude}
local size = redis.call('HLEN', KEYS[2])
local last = redis.call('HMGET', KEYS[1], 'offset', 'size', 'sizeAt')
local unrecorded = (last[1] or 0) - (last[3] or 0)
if size ~= redis.call('HLEN', KEYS[3]) or (last[2] or 0) - size > unrecorded or (size == 0 and unrecorded > 0) then
  redis.call('DEL', KEYS[1])
end
local epoch, offset = head(3)
local node = ARGV[4]
local now = clock()
local function change(id, json)
  if json then
    redis.call('HSET', KEYS[2], id, json)
    redis.call('HSET', KEYS[3], id, node)
  else
    redis.call('HDEL', KEYS[2], id)
    redis.call('HDEL', KEYS[3], id)
  end
  offset = redis.call('HINCRBY', KEYS[1], 'offset', 1)
  redis.call('${publish}', ARGV[3], epoch .. ' ' .. whole(offset) .. ' ' .. id .. '\\n' .. (json or ''))
end
local function removeWhere(leaves)
  local owners = redis.call('HGETALL', KEYS[3])
  for index = 1, #owners, 2 do
    if leaves(owners[index], owners[index + 1]) then change(owners[index]) end
  end
end
local lapsed = {}
for _, other in ipairs(redis.call('ZRANGE', KEYS[4], '-inf', whole(now), 'BYSCORE')) do lapsed[other] = true end
if next(lapsed) then
  redis.call('ZREMRANGEBYSCORE', KEYS[4], '-inf', whole(now))
  removeWhere(function(_, owner) return lapsed[owner] end)
end
local known = redis.call('ZADD', KEYS[4], whole(now + ARGV[5]), node) == 0 and 1 or 0
if known == 0 then
  local ends = whole(now + math.max(ARGV[5], redis.call('PTTL', KEYS[1]) / 3))
  local leased = {}
  for _, owner in ipairs(redis.call('HVALS', KEYS[3])) do
    leased[owner] = leased[owner] or redis.call('ZADD', KEYS[4], 'NX', ends, owner)
  end
end
local function finish(...)
  redis.call('HSET', KEYS[1], 'size', redis.call('HLEN', KEYS[2]), 'sizeAt', whole(offset))
  -- A node with a short lease must not cut short what holds another's members.
  local keep = whole(math.max(3 * ARGV[5], redis.call('PTTL', KEYS[1])))
  for index = 1, 4 do redis.call('PEXPIRE', KEYS[index], keep) end
  return {known, epoch, offset, ...}
end`

  const memberScript = (body: string): Script => script("#!lua flags=allow-oom", membersPrelude, body)

  /** Renews the node's lease, and returns the list's position. */
  const renew = memberScript("return finish()")

  /** Adds or updates a member. The reply ends in 0 if the list is full. ARGV from 6: id, json, limit. */
  const setMember = script(
    "#!lua",
    membersPrelude,
    `if redis.call('HEXISTS', KEYS[2], ARGV[6]) == 0 and redis.call('HLEN', KEYS[2]) >= tonumber(ARGV[8]) then return finish(0) end
change(ARGV[6], ARGV[7])
return finish(1)`
  )

  /** Removes the member with the id in ARGV[6], if this node owns it. */
  const removeMember = memberScript(`if redis.call('HGET', KEYS[3], ARGV[6]) == node then change(ARGV[6]) end
return finish()`)

  const readMembers = memberScript("return finish(redis.call('HGETALL', KEYS[2]))")

  /** Makes this node's members exactly those in ARGV from 6, which are pairs of an id and a value. */
  const restore = memberScript(`local wanted = {}
for index = 6, #ARGV, 2 do wanted[ARGV[index]] = ARGV[index + 1] end
removeWhere(function(id, owner) return owner == node and not wanted[id] end)
for id, json in pairs(wanted) do
  local owner = redis.call('HGET', KEYS[3], id)
  if not owner or (owner == node and redis.call('HGET', KEYS[2], id) ~= json) then change(id, json) end
end
return finish()`)

  return { append, read, positions, endEpoch, renew, setMember, removeMember, readMembers, restore }
}

/**
 * Unlike the others, it takes only a JSON array of commands. Returns the number of the first that the user may not run,
 * or 0. It runs none of them.
 */
export const firstDenied = script(
  "#!lua flags=no-writes",
  `if not redis.acl_check_cmd then return 0 end
for index, command in ipairs(cjson.decode(ARGV[1])) do
  if not redis.acl_check_cmd(unpack(command)) then return index end
end
return 0`
)

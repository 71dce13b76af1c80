// The tab of connections: by route and by user, or those of one user.
import { bytes, count } from "../format.ts"
import { Card, Facts, Loaded, Name, Share, shownOf, Table, Trail, useSearch } from "../parts.tsx"
import { linkTo, type Place } from "../place.ts"
import { usePoll } from "../session.ts"

const tab = "connections"
const ANONYMOUS = "Not signed in"

export const Connections = ({ place }: { readonly place: Place }) => {
  const user = place.anonymous === undefined ? place.user : null
  return user === undefined ? <Users /> : <User key={linkTo(place)} user={user} />
}

const Users = () => {
  const [box, search] = useSearch("Search users")
  const polled = usePoll((calls, options) => calls.Users({ search }, options), [search])
  return (
    <>
      <div className="tools">{box}</div>
      <Loaded polled={polled}>
        {({ routes, users, matches }) => (
          <>
            {routes.length > 0 && (
              <Card title="By route">
                <Facts facts={routes.map(({ route, connections }) => [route, count(connections)])} />
              </Card>
            )}
            <Card title="By user" note={shownOf(users.length, matches)}>
              <Table
                rows={users}
                idOf={({ user }) => user}
                empty={search === "" ? "Nobody is connected to this node." : "No connected user matches."}
                columns={[
                  [
                    "User",
                    ({ user }) =>
                      user === null ? (
                        <a href={linkTo({ tab, anonymous: "" })}>{ANONYMOUS}</a>
                      ) : (
                        <Name text={user} to={{ tab, user }} />
                      ),
                    "wide"
                  ],
                  [
                    "Connections",
                    ({ connections }) => (
                      <Share value={connections} of={users[0].connections}>
                        {count(connections)}
                      </Share>
                    ),
                    "number"
                  ],
                  ["Buffered", ({ bufferedBytes }) => bytes(bufferedBytes), "number"]
                ]}
              />
            </Card>
          </>
        )}
      </Loaded>
    </>
  )
}

const User = ({ user }: { readonly user: string | null }) => {
  const polled = usePoll((calls, options) => calls.Connections({ user }, options), [])
  return (
    <>
      <Trail back={{ tab }} list="Connections">
        {user === null ? ANONYMOUS : <Name text={user} />}
      </Trail>
      <Loaded polled={polled}>
        {({ connections, matches }) => (
          <Card title="Open connections" note={shownOf(connections.length, matches)}>
            <Table
              rows={connections}
              idOf={({ id }) => id}
              empty="None on this node."
              columns={[
                ["Id", ({ id }) => <Name text={id} />],
                ["Route", ({ route }) => <Name text={route} />],
                ["Transport", ({ transport }) => transport],
                ["Address", ({ address }) => address && <Name text={address} />],
                ["Buffered", ({ bufferedBytes }) => bytes(bufferedBytes), "number"]
              ]}
            />
          </Card>
        )}
      </Loaded>
    </>
  )
}

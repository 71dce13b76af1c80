// A shop with an inspector. Its orders are charged by a third party that answers only when a test lets it.
import { once } from "node:events"
import { createServer, type ServerResponse } from "node:http"
import type { AddressInfo } from "node:net"
import type * as Duration from "effect/Duration"
import * as Effect from "effect/Effect"
import * as Layer from "effect/Layer"
import * as Logger from "effect/Logger"
import * as Schema from "effect/Schema"
import { expect, type TestContext } from "vitest"
import { Actor, Call, Contract, Job, Topic } from "weft"
import { Actors, ActorStore, DeadLetters } from "weft/actors"
import { PromiseClient } from "weft/client"
import { Hub } from "weft/hub"
import { Inspector } from "weft/inspector"
import { Jobs } from "weft/jobs"
import { Route, Server } from "weft/server"

export const TOKEN = "0123456789abcdef0123456789abcdef"

const Text = Schema.Struct({ text: Schema.String })
export const Notes = Topic.make("notes", { event: Schema.String })
export const Order = Actor.make("Order", {
  Charge: Call.make(),
  /** Keeps the text, publishes it, and sets an alarm with it. */
  Note: Call.make({ input: Text }),
  /** Tells the mailer of the same key. */
  Mail: Call.make({ input: Text })
})
const Mailer = Actor.make("Mailer", { Send: Call.make({ input: Text }) })
export const Export = Job.make("Export")

export class SoldOut extends Schema.TaggedError<SoldOut>()("SoldOut", {}) {}

export const Shop = Contract.make("shop", {
  calls: { Ping: Call.make(), Buy: Call.make({ error: SoldOut }), Crash: Call.make() },
  topics: [Notes],
  actors: [Actor.expose(Order, ["Charge", "Note", "Mail"])],
  jobs: [Export]
})

const startThirdParty = async ({ onTestFinished }: Pick<TestContext, "onTestFinished">) => {
  const held: Array<ServerResponse> = []
  const server = createServer((_, response) => void held.push(response)).listen(0, "127.0.0.1")
  await once(server, "listening")
  onTestFinished(() => server.close().closeAllConnections())
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`
  return { url, held, answer: () => held.splice(0).forEach((response) => response.end()) }
}

export interface ShopOptions extends Partial<Inspector.Options> {
  readonly port?: number
  readonly operations?: boolean
  readonly slowTurnAfter?: Duration.Input
}

/** Serves the shop at /shop, where any token is a user's id, and the inspector at /inspect, until the test ends. */
export const startShop = async (context: Pick<TestContext, "onTestFinished">, options: ShopOptions = {}) => {
  const { port = 0, operations = false, slowTurnAfter = 1, ...inspector } = options
  const thirdParty = await startThirdParty(context)
  const mail = { isDown: true, sent: [] as Array<string> }
  const logs: Array<string> = []

  const orders = Actors.layer(Order, {
    state: Text,
    initial: () => ({ text: "" }),
    slowTurnAfter,
    turnTimeout: "10 minutes",
    on: {
      Charge: () => Effect.asVoid(Effect.promise((signal) => fetch(thirdParty.url, { signal }))),
      Note: Effect.fnUntraced(function* (note, self) {
        const text = note.text.slice(0, 200)
        yield* self.set(note)
        yield* self.publish(Notes, self.key, text)
        yield* self.setAlarm("remind", "1 hour").Mail({ text })
      }),
      Mail: (note, self) => self.tell(Mailer, self.key).Send(note)
    }
  })
  const mailers = Actors.layer(Mailer, {
    state: Schema.Null,
    initial: () => null,
    on: {
      Send: ({ text }) => (mail.isDown ? Effect.die(new Error(text)) : Effect.sync(() => void mail.sent.push(text)))
    }
  })
  const logger = Logger.map(Logger.formatJson, (line) => void logs.push(line))
  const layer = Layer.mergeAll(orders, mailers, Jobs.layer(Export, { run: () => Effect.never })).pipe(
    Layer.provideMerge([Hub.layerMemory, ActorStore.layerMemory]),
    Layer.provideMerge(Logger.layer([logger]))
  )
  const route = Route.contract("/shop", Shop, {
    authenticate: ({ token }) => ({ id: token, user: token }),
    calls: { Ping: () => Effect.void, Buy: () => Effect.fail(new SoldOut()), Crash: () => Effect.die("crashed") },
    topics: { notes: "public" },
    actors: { Order: "public" },
    jobs: { Export: "public" }
  })
  const routes = [route, Inspector.route("/inspect", { token: TOKEN, node: "shop-1", ...inspector })] as const
  const server = await Server.start({ port, operations, routes, layer })

  const clients: Array<{ close(): void }> = []
  const connect = <C extends Contract.Any>(contract: C, path: string, token: string | undefined) => {
    const client = PromiseClient.make(contract, { url: server.url + path, token, callTimeout: "10 minutes" })
    clients.push(client)
    return client
  }
  const customer = (user: string) => connect(Shop, "/shop", user)
  const stop = (): Promise<void> => {
    thirdParty.answer()
    for (const client of clients) client.close()
    return server.stop()
  }
  context.onTestFinished(stop)

  return {
    server,
    route,
    thirdParty,
    mail,
    logs,
    stop,
    customer,
    connect,
    url: `${server.url.replace("ws", "http")}/inspect`,
    inspector: () => connect(Inspector.contract, "/inspect", TOKEN),
    /** Has a user charge an order, and returns once its handler waits for the third party. */
    async getStuck(user: string, key: string) {
      const before = thirdParty.held.length
      customer(user)
        .actor(Order, key)
        .Charge()
        .catch(() => {})
      await expect.poll(() => thirdParty.held.length).toBe(before + 1)
    },
    /** Sends mail while the mailer is down, and returns the id of its dead letter. */
    async loseMail(key: string, text: string) {
      await server.run(Actors.ask(Order, key).Mail({ text }))
      const find = async () => (await server.run(DeadLetters.list())).find((letter) => letter.key === key)?.id
      await expect.poll(find).toBeDefined()
      return (await find())!
    }
  }
}

// The framed transport: turns byte streams into channels, with one JSON-RPC message in each frame, and serves them.
import * as Net from "node:net"
import type { Duplex } from "node:stream"
import * as Effect from "effect/Effect"
import { Framing } from "weft/framing"
import { FramedChannel, type FramedChannelOptions } from "#framing"
import { type NativeLoop, NativeSocket, NodeSocket } from "#io"
import { certificateOf, socketAddress } from "../../accept/address.ts"
import { framedMetricsOf, publishServerMetrics } from "../../accept/metrics.ts"
import type { Servable } from "../../route/Endpoint.ts"
import { type ChannelOptions, makeChannelTransport } from "../ChannelTransport.ts"

/** The longest wait before the first TCP keep-alive probe that Linux allows. */
const MAX_KEEPALIVE_MILLIS = 32_767_000

/**
 * Returns the acceptor, which the caller must shut down, and the function that serves one stream. That takes a loop only
 * for a socket that no other code holds.
 */
export const makeFramedTransport = Effect.fnUntraced(function* <R>(
  route: Servable<R>,
  options: ChannelOptions & { readonly framing?: Framing.Framing<string> | undefined }
) {
  const traffic = framedMetricsOf(route)
  const { meter, acceptors } = traffic
  const transport = yield* makeChannelTransport(route, options, meter)
  const { acceptor } = transport
  acceptors.add(acceptor)
  yield* publishServerMetrics(acceptor, traffic)
  yield* Effect.addFinalizer(() => Effect.sync(() => acceptors.delete(acceptor)))
  const { settings } = transport.endpoint
  const framing = options.framing ?? Framing.lines({ maxFrameBytes: settings.maxMessageBytes + "\r\n".length })
  const shared: FramedChannelOptions = { framing, settings, clock: acceptor.clock, log: acceptor.log }
  const accept = (stream: Duplex, loop?: NativeLoop): FramedChannel => {
    if (stream instanceof Net.Socket) {
      const { pingInterval } = settings
      // A plain TCP client does not answer pings, but its kernel answers keep-alive probes.
      stream.setKeepAlive(pingInterval < Infinity, Math.min(Math.max(pingInterval, 1000), MAX_KEEPALIVE_MILLIS))
    }
    const peer = { remoteAddress: socketAddress(stream), certificate: certificateOf(stream) }
    const socket = (loop && NativeSocket.takeOver(loop, stream)) ?? new NodeSocket(stream)
    socket.setNoDelay(settings.options.noDelay ?? true)
    const channel = new FramedChannel(socket, shared)
    transport.accept(channel, peer)
    return channel
  }
  return { acceptor, accept }
})

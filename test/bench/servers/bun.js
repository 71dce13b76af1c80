// The raw routes of the reference server, on Bun's own server, whose WebSockets are written in C++.
const server = globalThis.Bun.serve({
  hostname: "127.0.0.1",
  port: 0,
  fetch: (request) => void server.upgrade(request, { data: { isEcho: new URL(request.url).pathname === "/" } }),
  websocket: {
    open: (socket) => socket.data.isEcho || socket.subscribe("everyone"),
    message: (socket, data) => (socket.data.isEcho ? socket.send(data) : server.publish("everyone", data))
  }
})

console.log(`Listening on ws://127.0.0.1:${server.port}`)

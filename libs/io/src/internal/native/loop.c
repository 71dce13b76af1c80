// The native loop: moves bytes between sockets and JavaScript on Linux, without Node's streams.
//
// It keeps its sockets in one epoll set, which Node's event loop watches. When some are ready it lists them and calls
// JavaScript once, which then reads and writes each as it sees fit. `binding.ts` declares and describes the functions.
//
// A function returns a negative errno on failure. It touches only descriptors that this loop has adopted, and checks
// every range, so a mistake in JavaScript cannot reach other files or memory.
#define _GNU_SOURCE
#define NAPI_VERSION 8
#include <errno.h>
#include <fcntl.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <node_api.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>
#include <uv.h>

// Raise this together with the one in `binding.ts` whenever a function changes.
#define VERSION 2
#define MAX_READY 256

// What a socket is watched for, and what it is ready for. These match `binding.ts`.
enum { READABLE = 1, WRITABLE = 2, FAILED = 4 };
// Set in `Loop.states`, beside those three, for a descriptor that the loop owns.
enum { ADOPTED = 8 };

typedef struct {
  napi_env env;
  napi_ref on_ready;
  napi_async_context async_context;
  napi_async_cleanup_hook_handle cleanup;
  uv_poll_t poll;
  int epoll;
  // The state of each descriptor, indexed by its number.
  uint8_t *states;
  size_t capacity;
  // How many descriptors are in the epoll set. The loop keeps the process alive while there are any.
  size_t watched;
  // Two arrays that JavaScript shares with the loop. The references keep them from being collected.
  napi_ref input_ref, ready_ref;
  uint8_t *input;
  size_t input_size;
  int32_t *ready;
} Loop;

// Arguments and results

// A call from JavaScript. Most functions take a descriptor first.
typedef struct {
  Loop *loop;
  napi_value args[3];
  int fd;
} Call;

static int32_t to_int(napi_env env, napi_value value) {
  int32_t result = -1;
  napi_get_value_int32(env, value, &result);
  return result;
}

static napi_value from_int(napi_env env, int32_t value) {
  napi_value result = NULL;
  napi_create_int32(env, value, &result);
  return result;
}

// Converts what a system call has just returned.
static napi_value from_result(napi_env env, ssize_t result) {
  return from_int(env, result < 0 ? -errno : (int32_t)result);
}

// Returns the elements of a typed array and sets `length`, or returns NULL if the value is not of that type.
static void *to_array(napi_env env, napi_value value, napi_typedarray_type expected, size_t *length) {
  napi_typedarray_type type;
  void *data;
  if (napi_get_typedarray_info(env, value, &type, length, &data, NULL, NULL) != napi_ok) return NULL;
  return type == expected ? data : NULL;
}

// Returns `fd` if the loop owns it. Otherwise it returns -1, on which every system call fails with EBADF.
static int owned(const Loop *loop, int fd) {
  return fd >= 0 && (size_t)fd < loop->capacity && loop->states[fd] != 0 ? fd : -1;
}

static Call read_call(napi_env env, napi_callback_info info, size_t count) {
  Call call;
  napi_get_cb_info(env, info, &count, call.args, NULL, (void **)&call.loop);
  call.fd = owned(call.loop, to_int(env, call.args[0]));
  return call;
}

// Owning and watching descriptors

static bool make_room(Loop *loop, size_t fd) {
  if (fd < loop->capacity) return true;
  size_t capacity = 2 * fd + 1;
  uint8_t *states = realloc(loop->states, capacity);
  if (states == NULL) return false;
  memset(states + loop->capacity, 0, capacity - loop->capacity);
  loop->states = states;
  loop->capacity = capacity;
  return true;
}

static int set_interest(Loop *loop, int fd, int interest) {
  int before = loop->states[fd] & ~ADOPTED;
  if (interest == before) return 0;
  struct epoll_event event = {.data.fd = fd};
  if (interest & READABLE) event.events |= EPOLLIN;
  if (interest & WRITABLE) event.events |= EPOLLOUT;
  // A paused socket is watched only for FAILED, which epoll reports without being asked. Edge-triggering makes it
  // report that once. Otherwise the loop would spin until the socket is resumed.
  if (event.events == 0) event.events = EPOLLET;
  int operation = before == 0 ? EPOLL_CTL_ADD : interest == 0 ? EPOLL_CTL_DEL : EPOLL_CTL_MOD;
  if (epoll_ctl(loop->epoll, operation, fd, &event) < 0) return -1;
  loop->states[fd] = (uint8_t)(ADOPTED | interest);
  if (before == 0 && loop->watched++ == 0) uv_ref((uv_handle_t *)&loop->poll);
  if (interest == 0 && --loop->watched == 0) uv_unref((uv_handle_t *)&loop->poll);
  return 0;
}

// Takes a descriptor out of the epoll set, and forgets it.
// Closing alone would leave the socket in the epoll set for as long as a forked child has a copy of it.
static void disown(Loop *loop, int fd) {
  set_interest(loop, fd, 0);
  loop->states[fd] = 0;
}

static napi_value js_adopt(napi_env env, napi_callback_info info) {
  Call call = read_call(env, info, 1);
  int fd = fcntl(to_int(env, call.args[0]), F_DUPFD_CLOEXEC, 0);
  if (fd < 0) return from_int(env, -errno);
  if (!make_room(call.loop, (size_t)fd)) {
    close(fd);
    return from_int(env, -ENOMEM);
  }
  call.loop->states[fd] = ADOPTED;
  return from_int(env, fd);
}

static napi_value js_watch(napi_env env, napi_callback_info info) {
  Call call = read_call(env, info, 2);
  if (call.fd < 0) return from_int(env, -EBADF);
  int interest = to_int(env, call.args[1]) & (READABLE | WRITABLE | FAILED);
  return from_result(env, set_interest(call.loop, call.fd, interest));
}

static napi_value js_release(napi_env env, napi_callback_info info) {
  Call call = read_call(env, info, 1);
  if (call.fd < 0) return from_int(env, -EBADF);
  disown(call.loop, call.fd);
  return from_int(env, 0);
}

static napi_value js_close(napi_env env, napi_callback_info info) {
  Call call = read_call(env, info, 1);
  if (call.fd >= 0) disown(call.loop, call.fd);
  return from_result(env, close(call.fd));
}

// Moving bytes

// Returns how many bytes the kernel took, which is 0 if it has no room.
static int32_t send_bytes(int fd, const uint8_t *bytes, size_t length) {
  ssize_t sent = send(fd, bytes, length, MSG_DONTWAIT | MSG_NOSIGNAL);
  return sent >= 0 ? (int32_t)sent : errno == EAGAIN ? 0 : -errno;
}

static napi_value js_read(napi_env env, napi_callback_info info) {
  Call call = read_call(env, info, 1);
  return from_result(env, recv(call.fd, call.loop->input, call.loop->input_size, MSG_DONTWAIT));
}

static napi_value js_write(napi_env env, napi_callback_info info) {
  Call call = read_call(env, info, 2);
  size_t length;
  const uint8_t *bytes = to_array(env, call.args[1], napi_uint8_array, &length);
  return from_int(env, bytes == NULL ? -EINVAL : send_bytes(call.fd, bytes, length));
}

static napi_value js_write_batch(napi_env env, napi_callback_info info) {
  typedef struct {
    int32_t fd, start, end, result;
  } Write;
  Call call = read_call(env, info, 3);
  int32_t count = to_int(env, call.args[0]);
  size_t fields, length;
  Write *writes = to_array(env, call.args[1], napi_int32_array, &fields);
  const uint8_t *bytes = to_array(env, call.args[2], napi_uint8_array, &length);
  if (writes == NULL || bytes == NULL || count < 0 || (size_t)count > fields / 4) return from_int(env, -EINVAL);
  for (Write *each = writes; each < writes + count; each++) {
    if (each->start < 0 || each->end < each->start || (size_t)each->end > length) each->result = -EINVAL;
    else each->result = send_bytes(owned(call.loop, each->fd), bytes + each->start, (size_t)(each->end - each->start));
  }
  return from_int(env, 0);
}

static napi_value js_shutdown(napi_env env, napi_callback_info info) {
  return from_result(env, shutdown(read_call(env, info, 1).fd, SHUT_WR));
}

// Properties of a socket

static napi_value js_take_error(napi_env env, napi_callback_info info) {
  int error;
  socklen_t size = sizeof error;
  if (getsockopt(read_call(env, info, 1).fd, SOL_SOCKET, SO_ERROR, &error, &size) < 0) error = errno;
  return from_int(env, -error);
}

static napi_value js_unread_bytes(napi_env env, napi_callback_info info) {
  int count;
  return from_int(env, ioctl(read_call(env, info, 1).fd, FIONREAD, &count) < 0 ? -errno : count);
}

static napi_value js_set_no_delay(napi_env env, napi_callback_info info) {
  Call call = read_call(env, info, 2);
  int value = to_int(env, call.args[1]);
  return from_result(env, setsockopt(call.fd, IPPROTO_TCP, TCP_NODELAY, &value, sizeof value));
}

static napi_value js_peer(napi_env env, napi_callback_info info) {
  struct sockaddr_storage address = {0};
  socklen_t size = sizeof address;
  char host[NI_MAXHOST], service[NI_MAXSERV];
  if (getpeername(read_call(env, info, 1).fd, (struct sockaddr *)&address, &size) < 0) return NULL;
  if (address.ss_family != AF_INET && address.ss_family != AF_INET6) return NULL;
  int numeric = NI_NUMERICHOST | NI_NUMERICSERV;
  if (getnameinfo((struct sockaddr *)&address, size, host, sizeof host, service, sizeof service, numeric)) return NULL;
  napi_value peer, text;
  if (napi_create_object(env, &peer) != napi_ok) return NULL;
  if (napi_create_string_latin1(env, host, NAPI_AUTO_LENGTH, &text) != napi_ok) return NULL;
  napi_set_named_property(env, peer, "address", text);
  napi_set_named_property(env, peer, "port", from_int(env, atoi(service)));
  return peer;
}

// The loop

static void call_on_ready(Loop *loop, int count) {
  napi_env env = loop->env;
  napi_handle_scope scope;
  if (napi_open_handle_scope(env, &scope) != napi_ok) return;
  napi_value callback, error, argument = from_int(env, count);
  napi_get_reference_value(env, loop->on_ready, &callback);
  // Unlike a plain call, this runs promise jobs and `process.nextTick` afterwards.
  napi_status status = napi_make_callback(env, loop->async_context, callback, callback, 1, &argument, NULL);
  if (status == napi_pending_exception && napi_get_and_clear_last_exception(env, &error) == napi_ok) {
    napi_fatal_exception(env, error);
  }
  napi_close_handle_scope(env, scope);
}

// The set is level-triggered, and epoll moves a socket that it has reported to the back of its list. So every ready
// socket gets its turn, however many there are.
static void on_poll(uv_poll_t *poll, int status, int flags) {
  Loop *loop = poll->data;
  struct epoll_event events[MAX_READY];
  int count = epoll_wait(loop->epoll, events, MAX_READY, 0);
  for (int index = 0; index < count; index++) {
    uint32_t happened = events[index].events;
    int ready = happened & (EPOLLERR | EPOLLHUP) ? READABLE | WRITABLE | FAILED : 0;
    if (happened & EPOLLIN) ready |= READABLE;
    if (happened & EPOLLOUT) ready |= WRITABLE;
    loop->ready[2 * index] = events[index].data.fd;
    loop->ready[2 * index + 1] = ready;
  }
  if (count > 0) call_on_ready(loop, count);
}

static void on_closed(uv_handle_t *poll) {
  Loop *loop = poll->data;
  for (size_t fd = 0; fd < loop->capacity; fd++) {
    if (loop->states[fd] != 0) close((int)fd);
  }
  close(loop->epoll);
  napi_remove_async_cleanup_hook(loop->cleanup);
  free(loop->states);
  free(loop);
}

// Runs when the thread ends, even if it is a worker that was terminated. No JavaScript runs after it.
static void on_cleanup(napi_async_cleanup_hook_handle handle, void *data) {
  Loop *loop = data;
  napi_delete_reference(loop->env, loop->on_ready);
  napi_delete_reference(loop->env, loop->input_ref);
  napi_delete_reference(loop->env, loop->ready_ref);
  napi_async_destroy(loop->env, loop->async_context);
  uv_close((uv_handle_t *)&loop->poll, on_closed);
}

static napi_value make_functions(napi_env env, Loop *loop) {
  const napi_property_descriptor functions[] = {
      {.utf8name = "adopt", .method = js_adopt, .data = loop},
      {.utf8name = "watch", .method = js_watch, .data = loop},
      {.utf8name = "release", .method = js_release, .data = loop},
      {.utf8name = "close", .method = js_close, .data = loop},
      {.utf8name = "read", .method = js_read, .data = loop},
      {.utf8name = "write", .method = js_write, .data = loop},
      {.utf8name = "writeBatch", .method = js_write_batch, .data = loop},
      {.utf8name = "shutdown", .method = js_shutdown, .data = loop},
      {.utf8name = "takeError", .method = js_take_error, .data = loop},
      {.utf8name = "unreadBytes", .method = js_unread_bytes, .data = loop},
      {.utf8name = "setNoDelay", .method = js_set_no_delay, .data = loop},
      {.utf8name = "peer", .method = js_peer, .data = loop},
  };
  napi_value object;
  if (napi_create_object(env, &object) != napi_ok) return NULL;
  napi_define_properties(env, object, sizeof functions / sizeof *functions, functions);
  return object;
}

static napi_value js_start(napi_env env, napi_callback_info info) {
  size_t count = 3, input_size, ready_length;
  napi_value args[3], name;
  uv_loop_t *node_loop;
  napi_get_cb_info(env, info, &count, args, NULL, NULL);
  uint8_t *input = to_array(env, args[0], napi_uint8_array, &input_size);
  int32_t *ready = to_array(env, args[1], napi_int32_array, &ready_length);
  if (input == NULL || ready == NULL || ready_length < 2 * MAX_READY) return from_int(env, -EINVAL);
  if (napi_get_uv_event_loop(env, &node_loop) != napi_ok) return from_int(env, -ENOSYS);

  Loop *loop = malloc(sizeof *loop);
  if (loop == NULL) return from_int(env, -ENOMEM);
  *loop = (Loop){.env = env, .input = input, .input_size = input_size, .ready = ready};
  loop->epoll = epoll_create1(EPOLL_CLOEXEC);
  int error = loop->epoll < 0 ? -errno : uv_poll_init(node_loop, &loop->poll, loop->epoll);
  if (error < 0) {
    if (loop->epoll >= 0) close(loop->epoll);
    free(loop);
    return from_int(env, error);
  }
  napi_create_reference(env, args[0], 1, &loop->input_ref);
  napi_create_reference(env, args[1], 1, &loop->ready_ref);
  napi_create_reference(env, args[2], 1, &loop->on_ready);
  napi_create_string_latin1(env, "weft/NativeLoop", NAPI_AUTO_LENGTH, &name);
  napi_async_init(env, NULL, name, &loop->async_context);
  napi_add_async_cleanup_hook(env, on_cleanup, loop, &loop->cleanup);
  loop->poll.data = loop;
  uv_poll_start(&loop->poll, UV_READABLE, on_poll);
  uv_unref((uv_handle_t *)&loop->poll);
  return make_functions(env, loop);
}

NAPI_MODULE_INIT() {
  const napi_property_descriptor members[] = {
      {.utf8name = "version", .value = from_int(env, VERSION)},
      {.utf8name = "start", .method = js_start},
  };
  napi_define_properties(env, exports, sizeof members / sizeof *members, members);
  return exports;
}

/* An LD_PRELOAD library that makes the socket of `imud emulate`, named by $I2C_SIM, look like
 * /dev/i2c-1. src/sim/server.rs describes what goes over it.
 *
 *     gcc -O2 -shared -fPIC shim.c -o shim.so
 */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <linux/i2c-dev.h>
#include <linux/i2c.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

enum { MOST_DESCRIPTORS = 1024, MOST_BYTES = 8192 };

static atomic_bool is_bus[MOST_DESCRIPTORS];

/* For benchmarks: if $I2C_SIM_METER names a file of eight bytes, it counts the nanoseconds of
 * processor time that transfers take. Those belong to the emulation, not to the program. */
static uint64_t *meter;

__attribute__((constructor)) static void map_meter(void) {
    const char *path = getenv("I2C_SIM_METER");
    const int file = path ? openat64(AT_FDCWD, path, O_RDWR | O_CLOEXEC) : -1;
    if (file < 0) return;
    void *page = mmap(NULL, sizeof *meter, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (page != MAP_FAILED) meter = page;
}

static uint64_t processor_time(void) {
    struct timespec time;
    clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    return time.tv_sec * 1000000000ULL + time.tv_nsec;
}

static int fail(int number) {
    errno = number;
    return -1;
}

/* One transaction. Gives 0, or -1 with errno set. */
static int transact(int bus, unsigned address, const struct i2c_msg *messages, unsigned count) {
    uint8_t packet[MOST_BYTES];
    size_t sent = 0, expected = 1;
    packet[sent++] = address;
    packet[sent++] = count;
    for (unsigned i = 0; i < count; i++) {
        const struct i2c_msg *message = &messages[i];
        const int is_read = message->flags & I2C_M_RD;
        /* Up to the Pi 4, the controller takes one read, and only as the last message. */
        if (is_read && i + 1 < count) return fail(EOPNOTSUPP);
        if (sent + 3 + message->len > sizeof packet) return fail(EINVAL);
        packet[sent++] = is_read;
        packet[sent++] = message->len & 0xFF;
        packet[sent++] = message->len >> 8;
        if (is_read) {
            expected += message->len;
        } else {
            memcpy(packet + sent, message->buf, message->len);
            sent += message->len;
        }
    }
    if (send(bus, packet, sent, MSG_NOSIGNAL) != (ssize_t)sent) return fail(ENODEV);
    size_t received = 0;
    while (received < expected) {
        const ssize_t more = recv(bus, packet + received, expected - received, 0);
        if (more < 0 && errno == EINTR) continue;
        if (more <= 0) return fail(ENODEV);
        if (packet[0] != 0) return fail(packet[0]);
        received += more;
    }
    if (expected > 1) memcpy(messages[count - 1].buf, packet + 1, expected - 1);
    return 0;
}

static int open_bus(const char *socket_path) {
    struct sockaddr_un peer = {.sun_family = AF_UNIX};
    strncpy(peer.sun_path, socket_path, sizeof peer.sun_path - 1);
    const int bus = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (bus < 0) return -1;
    if (bus >= MOST_DESCRIPTORS || connect(bus, (struct sockaddr *)&peer, sizeof peer) != 0 ||
        transact(bus, 0, NULL, 0) != 0) {
        const int number = errno == EACCES ? EACCES : ENOENT;
        close(bus);
        return fail(number);
    }
    is_bus[bus] = 1;
    return bus;
}

static int open_any(const char *path, int flags, va_list rest) {
    const char *socket_path = getenv("I2C_SIM");
    if (socket_path && strcmp(path, "/dev/i2c-1") == 0) return open_bus(socket_path);
    const int creates = (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;
    return openat64(AT_FDCWD, path, flags, creates ? va_arg(rest, mode_t) : 0);
}

#define OPENER(name)                                    \
    int name(const char *path, int flags, ...) {        \
        va_list rest;                                   \
        va_start(rest, flags);                          \
        const int file = open_any(path, flags, rest);   \
        va_end(rest);                                   \
        return file;                                    \
    }
OPENER(open)
OPENER(open64)

int close(int file) {
    if (file >= 0 && file < MOST_DESCRIPTORS) is_bus[file] = 0;
    return syscall(SYS_close, file);
}

int ioctl(int file, unsigned long request, ...) {
    va_list rest;
    va_start(rest, request);
    void *argument = va_arg(rest, void *);
    va_end(rest);
    if (file < 0 || file >= MOST_DESCRIPTORS || !is_bus[file]) {
        return syscall(SYS_ioctl, file, request, argument);
    }
    if (request == I2C_PEC) return 0;
    if (request == I2C_SLAVE) return transact(file, (uintptr_t)argument, NULL, 0);
    if (request != I2C_RDWR) return fail(ENOTTY);
    const struct i2c_rdwr_ioctl_data *transfer = argument;
    if (transfer->nmsgs == 0 || transfer->nmsgs > I2C_RDWR_IOCTL_MAX_MSGS) return fail(EINVAL);
    const uint64_t start = meter ? processor_time() : 0;
    const int failed = transact(file, transfer->msgs[0].addr, transfer->msgs, transfer->nmsgs);
    if (meter) *meter += processor_time() - start;
    return failed ? -1 : (int)transfer->nmsgs;
}

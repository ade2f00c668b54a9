/* An LD_PRELOAD library that sets the wall clock back by an hour while the file named by
 * $CLOCK_STEP exists. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int clock_gettime(clockid_t which, struct timespec *reading) {
    if (syscall(SYS_clock_gettime, which, reading) != 0) return -1;
    const char *flag = getenv("CLOCK_STEP");
    const int number = errno;
    if (which == CLOCK_REALTIME && flag && access(flag, F_OK) == 0) reading->tv_sec -= 3600;
    errno = number;
    return 0;
}

/* An LD_PRELOAD library that makes each sync take as long as on a busy SD card. */
#include <unistd.h>

int fdatasync(int file) {
    (void)file;
    return usleep(600000);
}

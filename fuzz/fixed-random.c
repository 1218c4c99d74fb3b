/* Preloaded by fuzz/check. Rust seeds its hash tables from getrandom, and their collisions would
 * give each run other coverage, and so other inputs. */
#include <string.h>
#include <sys/types.h>

ssize_t getrandom(void *buffer, size_t length, unsigned flags) {
    memset(buffer, 0x5a, length);
    return length;
}

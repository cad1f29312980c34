// A library for LD_PRELOAD. Debian 12's qemu-user does not know the termios2 requests, with which the gateway sets a
// port's speed. This turns them into the older requests, which lack only the speed, and a pseudo-terminal has none.

#include <asm/ioctls.h>
#include <asm/termbits.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <unistd.h>

int ioctl(int fd, unsigned long request, ...) {
  va_list arguments;
  va_start(arguments, request);
  void *argument = va_arg(arguments, void *);
  va_end(arguments);

  if (request == TCGETS2) {
    return syscall(SYS_ioctl, fd, TCGETS, argument);
  }
  if (request == TCSETS2) {
    struct termios2 settings = *(struct termios2 *)argument;
    settings.c_cflag = (settings.c_cflag & ~CBAUD) | B38400;
    return syscall(SYS_ioctl, fd, TCSETS, &settings);
  }
  return syscall(SYS_ioctl, fd, request, argument);
}

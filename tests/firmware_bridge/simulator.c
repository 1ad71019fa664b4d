/* Runs a HEX image in simavr: simulator IMAGE PTY_DESCRIPTOR BAUD

   Simulated time passes only while a frame is handled or a command asks for it, so tests do not depend on
   the computer's speed. Commands come on stdin; each prints the pin changes since the last one as
   "SECONDS PINS" lines (H, L or z for relays 1 to 8), then "now SECONDS". */
#include <avr_extint.h>
#include <avr_uart.h>
#include <poll.h>
#include <sim_avr.h>
#include <sim_hex.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { HZ = 16000000, DDRB = 0x24, PORTB = 0x25, DDRD = 0x2A, PORTD = 0x2B, TIMSK1 = 0x6F, TRAP = 0x7000 };

static avr_t *avr;
static uint64_t cycles;
static uint8_t reply[512];
static size_t reply_length;

static void note_pins(void) {
    static int last = -1;
    int driven = avr->data[DDRD] >> 4 | (avr->data[DDRB] & 15) << 4;
    int high = (avr->data[PORTD] >> 4 | (avr->data[PORTB] & 15) << 4) & driven;
    if ((driven << 8 | high) == last) return;
    last = driven << 8 | high;
    /* After each reset: or simavr polls D2 as INT0 on every cycle that it is low, and cannot skip sleep. */
    avr_extint_set_strict_lvl_trig(avr, 0, 0);
    printf("%.6f ", (double)cycles / HZ);
    for (int i = 0; i < 8; i++) putchar(driven >> i & 1 ? "LH"[high >> i & 1] : 'z');
    putchar('\n');
}

static void never_sleep(avr_t *unused, avr_cycle_count_t duration) {}
static avr_cycle_count_t wake(avr_t *unused, avr_cycle_count_t when, void *nothing) { return 0; }

static void run_for(double seconds) {
    uint64_t end = cycles + seconds * HZ;
    avr_cycle_timer_register(avr, end - cycles, wake, NULL);
    while (cycles < end) {
        avr_cycle_count_t before = avr->cycle;
        int state = avr_run(avr);
        if (state == cpu_Done || state == cpu_Crashed) exit(1);
        if (avr->cycle > before) cycles += avr->cycle - before;
        note_pins();
    }
}

/* Like an RS485 transceiver, it passes a byte only while D2 is high. */
static void sent(avr_irq_t *irq, uint32_t byte, void *nothing) {
    if (avr->data[PORTD] & avr->data[DDRD] & 4 && reply_length < sizeof reply) reply[reply_length++] = byte;
}

static void serve(int pty, int baud) {
    uint8_t request[1024];
    ssize_t length = read(pty, request, sizeof request);
    uint32_t flags = 0; /* no console echo, and no real sleep when the firmware polls */
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &flags);
    for (ssize_t i = 0; i < length; i++) {
        avr_raise_irq(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_INPUT), request[i]);
        run_for(12.0 / baud);
    }
    run_for(0.04);
    for (int i = 0; i < 50 && avr->data[PORTD] & 4; i++) run_for(0.005);
    if (avr->data[PORTD] & 4) exit(2); /* it would block the bus */
    if (write(pty, reply, reply_length) < 0) exit(3);
    reply_length = 0;
}

static void obey(const char *command) {
    double seconds;
    if (sscanf(command, "run %lf", &seconds) == 1) run_for(seconds);
    else if (!strcmp(command, "reset\n")) avr_reset(avr);
    else if (!strcmp(command, "stop-clock\n")) avr->data[TIMSK1] = 0;
    else { /* "hang", or "hang-deaf" to disable interrupts too */
        avr->pc = strcmp(command, "hang\n") ? TRAP : TRAP + 2;
        avr->state = cpu_Running;
    }
    note_pins();
    printf("now %.6f\n", (double)cycles / HZ);
    fflush(stdout);
}

int main(int argc, char **argv) {
    uint32_t size, start;
    uint8_t *image = read_ihex_file(argv[1], &size, &start);
    uint8_t trap[] = {0xF8, 0x94, 0xFF, 0xCF}; /* cli, then a jump to itself */
    avr = avr_make_mcu_by_name("atmega328p");
    avr_init(avr);
    avr->frequency = HZ;
    avr->sleep = never_sleep;
    avr_loadcode(avr, image, size, start);
    avr_loadcode(avr, trap, sizeof trap, TRAP);
    avr_irq_register_notify(avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), UART_IRQ_OUTPUT), sent, NULL);
    run_for(0.05);

    struct pollfd inputs[] = {{atoi(argv[2]), POLLIN}, {STDIN_FILENO, POLLIN}};
    char command[80];
    while (poll(inputs, 2, -1) > 0) {
        if (inputs[0].revents & POLLIN) serve(inputs[0].fd, atoi(argv[3]));
        else if (fgets(command, sizeof command, stdin)) obey(command);
        else break;
    }
    return 0;
}

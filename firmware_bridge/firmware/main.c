/* hubctl relay board for an ATmega328P at 16 MHz: the UART, the clocks, the watchdog and the main loop. */
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <avr/wdt.h>

#include "modbus.h"
#include "relays.h"
#include "settings.h"

#define TRANSMIT_PIN _BV(PD2) /* DE and /RE of an RS485 transceiver */
#define LISTEN (_BV(RXEN0) | _BV(RXCIE0) | _BV(TXEN0))
#define MOST_TICKS_DUE 4 /* the longest request and reply take about one */

/* A frame ends after 3.5 characters of silence, or 1.75 ms above 19200 baud. Timer 2 counts in 64 us. */
#define FRAME_GAP_US (BAUD > 19200 ? 1750 : 38500000UL / BAUD)
#define FRAME_GAP_COUNTS (FRAME_GAP_US / 64)

static uint8_t frame[LONGEST_FRAME];
static volatile uint16_t frame_length;
static volatile bool frame_damaged, frame_complete;
static volatile uint8_t ticks_due;

ISR(USART_RX_vect) {
    bool damaged = UCSR0A & (_BV(FE0) | _BV(DOR0));
    uint8_t byte = UDR0;
    if (frame_complete) return;
    if (damaged || frame_length == LONGEST_FRAME) frame_damaged = true;
    else frame[frame_length++] = byte;
    TCCR2B = _BV(CS22) | _BV(CS21) | _BV(CS20);
    TCNT2 = 0;
}

ISR(TIMER2_COMPA_vect) {
    TCCR2B = 0;
    frame_complete = true;
}

/* A stuck main loop is restarted from here if possible, because old Nano bootloaders never come back
   from a watchdog reset. The watchdog is for when even this cannot run. */
ISR(TIMER1_COMPA_vect) {
    if (++ticks_due > MOST_TICKS_DUE) __asm__ volatile("jmp 0");
}

static void start_hardware(void) {
    MCUSR = 0;
    wdt_disable(); /* a watchdog reset leaves it running at 16 ms */
    wdt_enable(WDTO_1S);

    PORTD = (PORTD & ~TRANSMIT_PIN) | _BV(PD0); /* pull RX up while a transceiver leaves it floating */
    DDRD |= TRANSMIT_PIN;
    UCSR0A = _BV(U2X0);
    UCSR0C = _BV(UCSZ01) | _BV(UCSZ00);
    UBRR0 = (F_CPU / 8 + BAUD / 2) / BAUD - 1;
    UCSR0B = LISTEN;

    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | _BV(CS11) | _BV(CS10);
    OCR1A = F_CPU / 64 / TICKS_PER_SECOND - 1;
    TIMSK1 = _BV(OCIE1A);

    TCCR2A = _BV(WGM21);
    TCCR2B = _BV(CS22) | _BV(CS21) | _BV(CS20);
    OCR2A = FRAME_GAP_COUNTS;
    TIMSK2 = _BV(OCIE2A);
}

static void transmit(uint8_t length) {
    UCSR0B = _BV(TXEN0); /* deaf meanwhile, or a two-wire line would echo the reply back as a request */
    PORTD |= TRANSMIT_PIN;
    for (uint8_t i = 0; i < length; i++) {
        UCSR0A = _BV(U2X0) | _BV(TXC0);
        UDR0 = frame[i];
        loop_until_bit_is_set(UCSR0A, TXC0);
    }
    PORTD &= ~TRANSMIT_PIN;
    UCSR0B = LISTEN;
}

static void serve_frame(void) {
    __asm__ volatile("" ::: "memory"); /* the interrupt has filled `frame` */
    uint8_t reply_length = frame_damaged ? 0 : modbus_answer(frame, frame_length);
    if (reply_length) transmit(reply_length);
    frame_length = 0;
    frame_damaged = false;
    frame_complete = false;
}

int main(void) {
    relays_start();
    start_hardware();
    sleep_enable();
    for (;;) {
        cli();
        uint8_t ticks = ticks_due;
        ticks_due = 0;
        if (ticks || frame_complete) {
            sei();
        } else {
            sei(); /* takes effect after the next instruction, so no wake-up is missed */
            sleep_cpu();
        }
        while (ticks--) {
            relays_tick();
            wdt_reset(); /* only here, so that the watchdog also notices leases that stop counting */
        }
        if (frame_complete) serve_frame();
    }
}

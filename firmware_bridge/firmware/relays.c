#include "relays.h"

#include <avr/eeprom.h>
#include <avr/io.h>

#include "settings.h"

/* One EEPROM byte a channel, and only this pattern means on: a blank chip is off, and a write that
   a power cut tears cannot disturb another channel. */
#define STORED_ON 0xA5
#define STORED_OFF 0xFF

static uint8_t closed; /* a bit for each channel */
static uint16_t lease_s[CHANNELS];
static uint32_t ticks_left[CHANNELS];
static uint32_t uptime_s;
static uint16_t lapses;

static uint8_t *eeprom_cell(uint8_t channel) { return (uint8_t *)(uintptr_t)channel; }

static void drive_pins(void) {
    uint8_t levels = ACTIVE_LOW ? ~closed : closed;
    PORTD = (PORTD & 0x0F) | levels << 4;
    PORTB = (PORTB & 0xF0) | levels >> 4;
}

static void switch_relay(uint8_t channel, bool on) {
    closed = on ? closed | 1 << channel : closed & ~(1 << channel);
    drive_pins();
}

static void restart_lease(uint8_t channel) {
    /* Part of the present tick has gone, so add one: a lease never ends early. */
    ticks_left[channel] = lease_s[channel] ? (uint32_t)lease_s[channel] * TICKS_PER_SECOND + 1 : 0;
}

void relays_start(void) {
    for (uint8_t channel = 0; channel < CHANNELS; channel++) {
        lease_s[channel] = DEFAULT_LEASE_S;
        closed |= relay_safe_state(channel) << channel;
    }
    drive_pins(); /* levels before direction, or every relay would click */
    DDRD |= 0xF0;
    DDRB |= 0x0F;
}

void relays_tick(void) {
    static uint8_t ticks;
    if (++ticks == TICKS_PER_SECOND) {
        ticks = 0;
        uptime_s++;
    }
    for (uint8_t channel = 0; channel < CHANNELS; channel++) {
        if (ticks_left[channel] && --ticks_left[channel] == 0) {
            bool safe = relay_safe_state(channel);
            if (relay_is_on(channel) != safe && lapses < UINT16_MAX) lapses++;
            switch_relay(channel, safe);
        }
    }
}

bool relay_is_on(uint8_t channel) { return closed >> channel & 1; }

void relay_set(uint8_t channel, bool on) {
    switch_relay(channel, on);
    restart_lease(channel);
}

bool relay_safe_state(uint8_t channel) { return eeprom_read_byte(eeprom_cell(channel)) == STORED_ON; }

void relay_store_safe_state(uint8_t channel, bool on) {
    eeprom_update_byte(eeprom_cell(channel), on ? STORED_ON : STORED_OFF);
}

uint16_t relay_lease_s(uint8_t channel) { return lease_s[channel]; }

void relay_set_lease(uint8_t channel, uint16_t seconds) {
    lease_s[channel] = seconds;
    restart_lease(channel);
}

uint16_t relay_lease_left_s(uint8_t channel) { return ticks_left[channel] / TICKS_PER_SECOND; }

uint32_t relays_uptime_s(void) { return uptime_s; }

uint16_t relays_lapses(void) { return lapses; }

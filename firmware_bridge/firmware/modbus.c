#include "modbus.h"

#include <util/crc16.h>

#include "relays.h"
#include "settings.h"

enum { BROADCAST = 0 };
enum { READ_COILS = 1, READ_HOLDING = 3, READ_INPUT = 4, WRITE_COIL = 5, WRITE_REGISTER = 6 };
enum { WRITE_COILS = 15, WRITE_REGISTERS = 16 };
enum { FINE, BAD_FUNCTION, BAD_ADDRESS, BAD_VALUE };
enum { SAFE_COILS = 16 };
enum { UPTIME_HIGH = CHANNELS, UPTIME_LOW, LAPSES, FIRMWARE_VERSION, INPUT_COUNT };

static uint16_t word_at(const uint8_t *bytes) { return (uint16_t)bytes[0] << 8 | bytes[1]; }

static uint16_t crc_of(const uint8_t *bytes, uint16_t length) {
    uint16_t crc = 0xFFFF;
    while (length--) crc = _crc16_update(crc, *bytes++);
    return crc;
}

static bool within(uint16_t address, uint16_t count, uint8_t first, uint8_t size) {
    return address >= first && count <= size && address - first <= size - count;
}

static bool exists(uint8_t function, uint16_t address, uint16_t count) {
    bool coils = function == READ_COILS || function == WRITE_COIL || function == WRITE_COILS;
    return within(address, count, 0, function == READ_INPUT ? INPUT_COUNT : CHANNELS) ||
           (coils && within(address, count, SAFE_COILS, CHANNELS));
}

static bool read_coil(uint8_t address) {
    return address < CHANNELS ? relay_is_on(address) : relay_safe_state(address - SAFE_COILS);
}

static void write_coil(uint8_t address, bool on) {
    if (address < CHANNELS) relay_set(address, on);
    else relay_store_safe_state(address - SAFE_COILS, on);
}

static uint16_t read_input(uint8_t address) {
    switch (address) {
    case UPTIME_HIGH: return relays_uptime_s() >> 16;
    case UPTIME_LOW: return relays_uptime_s();
    case LAPSES: return relays_lapses();
    case FIRMWARE_VERSION: return VERSION;
    default: return relay_lease_left_s(address);
    }
}

/* The exception that a request earns, in the order that the Modbus specification tests for them. */
static uint8_t check(const uint8_t *frame, uint16_t length) {
    uint8_t function = frame[1];
    uint16_t count = word_at(frame + 4), most = 1, wanted_length = 8;
    switch (function) {
    case READ_COILS: most = 2000; break;
    case READ_HOLDING:
    case READ_INPUT: most = 125; break;
    case WRITE_COIL: count = count == 0xFF00 || count == 0; break; /* any other value fails below */
    case WRITE_REGISTER: count = 1; break;
    case WRITE_COILS:
    case WRITE_REGISTERS:
        most = function == WRITE_COILS ? 1968 : 123;
        wanted_length = 9 + frame[6];
        if (frame[6] != (function == WRITE_COILS ? (count + 7) / 8 : 2 * count)) return BAD_VALUE;
        break;
    default: return BAD_FUNCTION;
    }
    if (length != wanted_length || count < 1 || count > most) return BAD_VALUE;
    return exists(function, word_at(frame + 2), count) ? FINE : BAD_ADDRESS;
}

/* Carry out a checked request. Returns the reply's length without its CRC. */
static uint8_t carry_out(uint8_t *frame) {
    uint8_t function = frame[1], address = frame[3], count = frame[5];
    switch (function) {
    case READ_COILS:
        frame[2] = 1;
        frame[3] = 0;
        for (uint8_t i = 0; i < count; i++) frame[3] |= read_coil(address + i) << i;
        return 4;
    case READ_HOLDING:
    case READ_INPUT:
        frame[2] = 2 * count;
        for (uint8_t i = 0; i < count; i++) {
            uint16_t value = function == READ_INPUT ? read_input(address + i) : relay_lease_s(address + i);
            frame[3 + 2 * i] = value >> 8;
            frame[4 + 2 * i] = value;
        }
        return 3 + 2 * count;
    case WRITE_COIL: write_coil(address, frame[4]); break;
    case WRITE_REGISTER: relay_set_lease(address, word_at(frame + 4)); break;
    case WRITE_COILS:
        for (uint8_t i = 0; i < count; i++) write_coil(address + i, frame[7] >> i & 1);
        break;
    case WRITE_REGISTERS:
        for (uint8_t i = 0; i < count; i++) relay_set_lease(address + i, word_at(frame + 7 + 2 * i));
        break;
    }
    return 6; /* a write echoes the start of its request */
}

uint8_t modbus_answer(uint8_t frame[LONGEST_FRAME], uint16_t length) {
    if (length < 4 || (frame[0] != UNIT_ID && frame[0] != BROADCAST) || crc_of(frame, length)) return 0;
    uint8_t exception = check(frame, length), reply_length = 3;
    if (exception) {
        frame[1] |= 0x80;
        frame[2] = exception;
    } else {
        reply_length = carry_out(frame);
    }
    if (frame[0] == BROADCAST) return 0;
    uint16_t crc = crc_of(frame, reply_length);
    frame[reply_length] = crc;
    frame[reply_length + 1] = crc >> 8;
    return reply_length + 2;
}

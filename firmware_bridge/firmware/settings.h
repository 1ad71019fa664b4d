/* Chosen when building; see `python -m firmware_bridge.firmware build --help`. */
#ifndef SETTINGS_H
#define SETTINGS_H

#if !defined(UNIT_ID) || !defined(BAUD) || !defined(ACTIVE_LOW)
#error "define UNIT_ID, BAUD and ACTIVE_LOW"
#endif

#define VERSION 1
#define CHANNELS 8
#define TICKS_PER_SECOND 10
#define DEFAULT_LEASE_S 900

#endif

/* Eight relays on D4 to D11, each with a lease and a safe state. Channels count from 0. */
#ifndef RELAYS_H
#define RELAYS_H

#include <stdbool.h>
#include <stdint.h>

void relays_start(void);
void relays_tick(void);

bool relay_is_on(uint8_t channel);
void relay_set(uint8_t channel, bool on); /* restarts the lease */

bool relay_safe_state(uint8_t channel);
void relay_store_safe_state(uint8_t channel, bool on);

uint16_t relay_lease_s(uint8_t channel);
void relay_set_lease(uint8_t channel, uint16_t seconds); /* restarts it; 0 is no limit */
uint16_t relay_lease_left_s(uint8_t channel);

uint32_t relays_uptime_s(void);
uint16_t relays_lapses(void);

#endif

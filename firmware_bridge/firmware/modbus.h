/* The Modbus RTU server. It knows frames and registers, and nothing of the UART. */
#ifndef MODBUS_H
#define MODBUS_H

#include <stdint.h>

#define LONGEST_FRAME 256

/* Act on a frame and write the reply over it. Returns the reply's length; 0 means stay silent. */
uint8_t modbus_answer(uint8_t frame[LONGEST_FRAME], uint16_t length);

#endif

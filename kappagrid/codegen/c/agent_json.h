/* As much JSON as the plant's lines need. A value is a pointer into a line that ends with a zero.
 * Every function takes a null pointer for a value that is missing. */
#ifndef AGENT_JSON_H
#define AGENT_JSON_H

#include <stddef.h>

const char *json_member(const char *object, const char *key);
const char *json_item(const char *array, int index);

/* Whether the value is this text, which has no escapes. */
int json_is(const char *value, const char *text);
int json_is_true(const char *value);
/* NaN for whatever is no number. */
double json_number(const char *value);
/* -1 for whatever is no count. */
long long json_count(const char *value);
/* Copies as much of a text as fits, on one line. Returns 0 for whatever is no text. */
int json_text(const char *value, char *out, size_t size);

/* Writes a text with its quotes. `out` needs 6 bytes for each of the text's, and 3 more. */
void json_quote(const char *text, char *out);

#endif

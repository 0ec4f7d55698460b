#include "agent_json.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char *after_spaces(const char *at)
{
    return at + strspn(at, " \t\r");
}

static const char *after_text(const char *at)
{
    for (at++; *at && *at != '"'; at++)
        if (*at == '\\' && at[1])
            at++;
    return *at ? at + 1 : at;
}

/* The start of what follows this key or value in its object or array, or null at the end. */
static const char *next(const char *at)
{
    for (int depth = 0; *at && depth >= 0;) {
        if (*at == '"') {
            at = after_text(at);
        } else if (depth == 0 && (*at == ',' || *at == ':')) {
            return after_spaces(at + 1);
        } else {
            depth += (*at == '{' || *at == '[') - (*at == '}' || *at == ']');
            at++;
        }
    }
    return NULL;
}

const char *json_member(const char *object, const char *key)
{
    const char *at = object && *object == '{' ? after_spaces(object + 1) : NULL;
    while (at) {
        const char *value = next(at);
        if (!value || json_is(at, key))
            return value;
        at = next(value);
    }
    return NULL;
}

const char *json_item(const char *array, int index)
{
    const char *at = array && *array == '[' ? after_spaces(array + 1) : NULL;
    while (at && index-- > 0)
        at = next(at);
    return at && *at != ']' ? at : NULL;
}

int json_is(const char *value, const char *text)
{
    const size_t size = strlen(text);
    return value && *value == '"' && !strncmp(value + 1, text, size) && value[size + 1] == '"';
}

int json_is_true(const char *value)
{
    return value && !strncmp(value, "true", 4);
}

double json_number(const char *value)
{
    char *end = NULL;
    const double number = value ? strtod(value, &end) : 0;
    return end == value ? (double)NAN : number;
}

long long json_count(const char *value)
{
    return value && *value >= '0' && *value <= '9' ? strtoll(value, NULL, 10) : -1;
}

int json_text(const char *value, char *out, size_t size)
{
    if (!value || *value != '"')
        return 0;
    for (value++; *value && *value != '"' && size > 1; value++, size--) {
        const int is_escaped = *value == '\\' && value[1];
        value += is_escaped;
        if (is_escaped && *value == 'u' && strlen(value) > 4) {
            value += 4; /* The plant writes only control characters in this way. */
            *out++ = ' ';
        } else {
            *out++ = is_escaped && strchr("bfnrt", *value) ? ' ' : *value;
        }
    }
    *out = 0;
    return 1;
}

void json_quote(const char *text, char *out)
{
    *out++ = '"';
    for (; *text; text++) {
        const unsigned char c = (unsigned char)*text;
        if (c < ' ' || c == '"' || c == '\\')
            out += sprintf(out, "\\u%04x", c);
        else
            *out++ = *text;
    }
    strcpy(out, "\"");
}

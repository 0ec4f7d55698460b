# `make` builds the agent in double precision, and `make REAL=float` in single.
REAL ?= double
CFLAGS ?= -O2

ifeq ($(REAL),float)
PRECISION = -DKG_FLOAT
else ifneq ($(REAL),double)
$(error REAL is '$(REAL)'; write REAL=double or REAL=float)
endif

# A fused multiply-add would round in another way than the Python agent does.
STRICT = -std=c99 -Wall -Wextra -pedantic -ffp-contract=off
CONTROLLER = controller.c law.c supervision.c
AGENT = agent.c agent_frames.c agent_json.c agent_link.c agent_options.c agent_reports.c

# It is built every time, so that it never has the precision of an earlier build.
.PHONY: agent clean
agent:
	$(CC) $(STRICT) $(PRECISION) $(CFLAGS) $(LDFLAGS) -o agent $(CONTROLLER) $(AGENT) -lm

clean:
	rm -f agent

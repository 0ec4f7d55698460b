ARG PYTHON=3.11
FROM python:${PYTHON}-slim

ENV KAPPAGRID_CACHE=/var/cache/kappagrid \
    KAPPAGRID_HEALTH_FILE=/tmp/healthy \
    PYTHONUNBUFFERED=1

COPY . /src
RUN pip install --no-cache-dir --constraint /src/constraints.txt /src \
    && rm -rf /src \
    && useradd --uid 10001 --user-group --create-home kappagrid \
    && install -d -o kappagrid -g kappagrid "$KAPPAGRID_CACHE"

USER 10001:10001
WORKDIR /home/kappagrid
RUN python -m kappagrid.deploy.precompile

# The user's packages come last, and may not change what the kernels were compiled with.
USER 0:0
ARG REQUIREMENTS=
RUN [ -z "$REQUIREMENTS" ] || { printf '%s\n' "$REQUIREMENTS" >/tmp/wanted \
    && pip list --format freeze | grep -iE '^(numba|llvmlite|numpy|scipy|pydantic)==' >/tmp/held \
    && pip install --no-cache-dir --constraint /tmp/held --requirement /tmp/wanted; }
USER 10001:10001

# Each check starts a process, which takes a core from roles that wait for each other at every sample.
HEALTHCHECK --interval=15s --timeout=5s --retries=1 --start-period=60s \
    CMD test -n "$(find "$KAPPAGRID_HEALTH_FILE" -newermt '-15 seconds')"
ENTRYPOINT ["python", "-P", "-m", "kappagrid.deploy.role"]

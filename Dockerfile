FROM python:3.12.11-slim-bookworm

WORKDIR /source
COPY pyproject.toml README.md LICENSE ./
COPY heatwatch heatwatch
# "[kafka]" for bridges and workers
ARG EXTRAS=""
RUN python -m pip install --quiet --no-cache-dir ".${EXTRAS}"

RUN useradd --system --uid 10001 --home-dir /data heatwatch && install -d -o heatwatch /data
USER heatwatch
WORKDIR /data
# Compiled models are kept with the data, so that only the first start compiles them.
ENV NUMBA_CACHE_DIR=/data/compiled
VOLUME /data
EXPOSE 8080
HEALTHCHECK --interval=10s --start-period=60s CMD ["python", "-c", "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz', timeout=5)"]
ENTRYPOINT ["heatwatch"]
CMD ["run", "/etc/heatwatch/heatwatch.yaml"]

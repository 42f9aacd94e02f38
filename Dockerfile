FROM python:3.13-slim AS build
WORKDIR /src
COPY pyproject.toml constraints.txt README.md ./
COPY client client
COPY server server
COPY solvers solvers
RUN python -m venv /opt/trimtab && /opt/trimtab/bin/pip install --no-cache-dir -c constraints.txt .

FROM python:3.13-slim
COPY --from=build /opt/trimtab /opt/trimtab
# Kernels for a generic processor, so that those of the build serve on any host.
ENV PATH=/opt/trimtab/bin:$PATH \
    NUMBA_CPU_NAME=generic \
    NUMBA_CACHE_DIR=/tmp/kernels \
    TRIMTAB_LISTEN=0.0.0.0:50051 \
    TRIMTAB_DATA_DIR=/data
RUN NUMBA_CACHE_DIR=/opt/kernels trimtab-server --compile-only \
    && chmod -R a+rX /opt/kernels \
    && useradd --system --uid 10001 trimtab \
    && install -d -o trimtab -m 700 /data
USER 10001
VOLUME /data
EXPOSE 50051
HEALTHCHECK --interval=10s --timeout=5s --start-period=60s CMD ["trimtab", "health"]
# Numba reads only a cache that it could also write.
ENTRYPOINT ["sh", "-c", "cp -R /opt/kernels/. \"$NUMBA_CACHE_DIR\" && exec trimtab-server \"$@\"", "--"]

# From the repository's root: docker build -f deploy/Dockerfile -t feederforge:0.1.0 .
FROM python:3.11-slim AS base
# The solvers are compiled for a class of CPU, and not for the one that builds the image.
# On Arm, pass --build-arg CPU=generic.
ARG CPU=x86-64-v3
ENV FEEDERFORGE_CACHE_DIR=/opt/feederforge/cache NUMBA_CPU_NAME=$CPU NUMBA_CPU_FEATURES=""

FROM base AS build
WORKDIR /source
COPY . .
RUN deploy/install.sh /opt/feederforge

FROM base
COPY --from=build /opt/feederforge /opt/feederforge
ENV PATH=/opt/feederforge/bin:$PATH HOME=/tmp
USER 10001:10001
EXPOSE 50051 50052 9464
ENTRYPOINT ["feederforge"]
CMD ["serve", "all"]

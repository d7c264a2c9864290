FROM node:24-slim AS build
WORKDIR /app
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts
COPY tsconfig.json ./
COPY scripts/finish-build.js scripts/
COPY src src
RUN npm run build \
    && npm prune --omit=dev --ignore-scripts \
    && mkdir bin \
    && ln -s ../dist/cli/main.js bin/virtrigaud-authz

FROM node:24-slim
WORKDIR /app
COPY package.json LICENSE ./
COPY proto proto
COPY envoy envoy
COPY --from=build /app/node_modules node_modules
COPY --from=build /app/dist dist
COPY --from=build /app/bin bin
ENV PATH=/app/bin:$PATH
# Each of V8's helper threads keeps memory of its own, and one is enough.
ENV NODE_OPTIONS=--v8-pool-size=1
# A number, so that Kubernetes can verify runAsNonRoot. The files belong to root, and nothing is written.
USER 65532:65532
ENTRYPOINT ["virtrigaud-authz"]
CMD ["serve"]

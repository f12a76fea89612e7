FROM node:22-slim AS renderer
WORKDIR /source
COPY package.json package-lock.json ./
RUN npm ci --omit=dev --ignore-scripts

FROM python:3.12-slim AS build
WORKDIR /source
COPY . .
COPY --from=renderer /source/node_modules node_modules
RUN python -m venv /opt/morsefleet && /opt/morsefleet/bin/pip install --no-cache-dir -c constraints.txt ".[maps,postgres,sso]"

FROM python:3.12-slim
COPY --from=build /opt/morsefleet /opt/morsefleet
RUN useradd --system --uid 10001 --groups dialout morsefleet && install -d -o morsefleet -m 700 /data
ENV PATH=/opt/morsefleet/bin:$PATH MORSEFLEET_DATA_DIR=/data
USER morsefleet
VOLUME /data
EXPOSE 8000 8000/udp
ENTRYPOINT ["morsefleet"]
CMD ["--help"]

FROM python:3.12-slim
WORKDIR /source
COPY pyproject.toml constraints.txt README.md ./
COPY api api
COPY contracts contracts
COPY cuadre cuadre
COPY workers workers
RUN pip install --no-cache-dir -c constraints.txt . && useradd --create-home --uid 10001 cuadre
USER cuadre
WORKDIR /home/cuadre
ENTRYPOINT ["cuadre"]

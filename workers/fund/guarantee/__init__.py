"""The guarantee fund (FOGABONA; BNV, Reglas, Título Segundo, Cap. 2)."""

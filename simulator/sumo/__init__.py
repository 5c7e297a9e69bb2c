"""SUMO as a second engine, through libsumo. It needs the extra `sumo`."""

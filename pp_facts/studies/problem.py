from pp_facts.operation.formulation import Formulation

__all__ = ["Formulation"]

_target_: eqf_torch.systems.CarrierAttitude

# A point is a policy on one of its dates, with several funds. null: the problem's own choice.
points_per_step: ${oc.select:trainer._points_per_step,null}  # the first with trainer=gpu

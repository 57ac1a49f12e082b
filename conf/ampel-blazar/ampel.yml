template:
  blazar: ampel.blazar.template.BlazarChannelTemplate
